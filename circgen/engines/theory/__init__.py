"""The paper's analytical model: closed forms for the ideal circuits, and equivalent values for the full ones."""
