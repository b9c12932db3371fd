"""Labels, calendars and panels: from pandas to the engine's arrays, and back."""
