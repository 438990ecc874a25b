import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mcstat import distributions as d

MATRICES = stats.wishart(6, np.eye(3)).rvs(2, random_state=np.random.default_rng(0))
VECTORS = np.array([[0.5, 1.0, 2.0], [3.0, 0.2, 1.0]])


@pytest.mark.parametrize(
    ("make", "parameters"),
    [
        (d.MultivariateNormal, (VECTORS, MATRICES)),
        (lambda mean: d.MultivariateNormal(mean, MATRICES[0]), (VECTORS,)),
        (lambda matrix: d.MultivariateNormal(1, precision=matrix), (MATRICES,)),
        (lambda df: d.MultivariateT(df, 0, MATRICES[0]), ([5, 9],)),
        (d.Wishart, ([4, 7], MATRICES)),
        (lambda df: d.InverseWishart(df, MATRICES[0]), ([9, 12],)),
        (lambda concentration: d.LKJ(3, concentration), ([0.7, 3],)),
        (d.Dirichlet, (VECTORS,)),
        (lambda n, logit: d.Multinomial(n, logit=logit), ([4, 9], VECTORS)),
        (lambda logit: d.Categorical(logit=logit), (VECTORS,)),
        (lambda p: d.Categorical(p=p), ([[0.2, 0.8], [0.6, 0.4]],)),
    ],
)
def test_a_batch_is_like_its_members(make, parameters):
    batch = make(*parameters)
    draws = batch.sample(np.random.default_rng(0), (2000, 2))
    assert draws.shape == (2000, *batch.support.shape)
    assert np.all(abs(draws.mean(axis=0) - batch.mean) <= 4.5 * np.sqrt(batch.variance / 2000))
    for i, member in enumerate(map(make, *parameters)):
        assert_allclose(batch.logpdf(draws[:5])[:, i], member.logpdf(draws[:5, i]))
        assert_allclose([batch.mean[i], batch.variance[i]], [member.mean, member.variance])


@pytest.mark.parametrize("form", ["covariance", "precision", "cholesky"])
def test_normal_draws_have_the_covariance(form):
    covariance = MATRICES[0]
    forms = {
        "covariance": covariance,
        "precision": np.linalg.inv(covariance),
        "cholesky": np.linalg.cholesky(covariance),
    }
    normal = d.MultivariateNormal(0, **{form: forms[form]})
    assert_allclose(normal.covariance, covariance)
    errors = np.sqrt((covariance**2 + np.outer(normal.variance, normal.variance)) / 20_000)
    assert np.all(abs(np.cov(normal.sample(np.random.default_rng(0), 20_000).T) - covariance) < 4 * errors)


@pytest.mark.parametrize(("ours", "theirs"), [(d.Wishart, stats.wishart), (d.InverseWishart, stats.invwishart)])
def test_wisharts_in_three_dimensions(ours, theirs):
    ours, theirs = ours(8.5, MATRICES[0]), theirs(8.5, MATRICES[0])
    assert_allclose(ours.logpdf(MATRICES[1]), theirs.logpdf(MATRICES[1]))
    assert_allclose([ours.mean, ours.variance], [theirs.mean(), theirs.var()])


@pytest.mark.parametrize(("n", "concentration"), [(2, 0.7), (2, 1), (3, 1), (3, 2.5)])
def test_lkj_integrates_to_one(n, concentration):
    """Over the angles of a 3 by 3 matrix's rows, r₁₂ = cos c ∙ sin a ∙ sin b + cos a ∙ cos b."""
    nodes, weights = np.polynomial.legendre.leggauss(200 if n == 2 else 16)
    angles, weights = 0.5 * np.pi * (nodes + 1), 0.5 * np.pi * weights
    if n == 2:
        matrices = np.where(np.eye(2), 1, np.cos(angles)[:, None, None])
        volumes = np.sin(angles) * weights
    else:
        a, b, c = np.meshgrid(angles, angles, angles, indexing="ij")
        matrices = np.ones((*a.shape, 3, 3))
        entries = np.cos(a), np.cos(b), np.cos(c) * np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b)
        for (i, j), entry in zip([(0, 1), (0, 2), (1, 2)], entries, strict=True):
            matrices[..., i, j] = matrices[..., j, i] = entry
        volumes = (np.sin(a) * np.sin(b)) ** 2 * np.sin(c) * np.einsum("i,j,k->ijk", weights, weights, weights)
    assert np.sum(np.exp(d.LKJ(n, concentration).logpdf(matrices)) * volumes) == pytest.approx(1, rel=1e-5)


def test_uniform_correlation_matrices_fill_the_known_volume():
    assert np.exp(-d.LKJ(4).logpdf(np.eye(4))) == pytest.approx(32 * np.pi**2 / 27)


def test_every_lkj_correlation_has_the_same_beta_distribution():
    draws = d.LKJ(5, 1.5).sample(np.random.default_rng(0), 5000)
    for i, j in [(1, 0), (4, 0), (3, 2), (4, 3)]:
        assert stats.kstest(draws[:, i, j], stats.beta(3, 3, -1, 2).cdf).pvalue > 1e-3
