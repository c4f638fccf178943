"""The bundled circuits on balanced ports."""
