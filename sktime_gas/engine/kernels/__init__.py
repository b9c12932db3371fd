"""Every compiled loop. They are generic: no model, lag or family compiles its own."""
