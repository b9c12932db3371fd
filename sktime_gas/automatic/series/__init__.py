"""The series as the search sees them: their type, their seasons, their groups and their folds."""
