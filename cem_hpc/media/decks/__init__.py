"""Eclipse decks, read as OPM reads them."""
