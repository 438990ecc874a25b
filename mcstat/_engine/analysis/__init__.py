"""How a recorded function depends on its leading inputs, the *moving* ones, while the others are held fixed."""
