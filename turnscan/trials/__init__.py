"""A season's trial: its sheet, its labels, its camera roll and its groups."""
