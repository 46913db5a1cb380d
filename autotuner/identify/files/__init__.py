"""Reads historian exports and lab records as they come, or says which flag would settle a doubt."""
