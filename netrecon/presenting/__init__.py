"""A result as people read it. The terminal and the page take the same text from here, and each lays it out.

facts.py        the main figures of a report, with the notes on their units and their scale
heat_loss.py    the heat loss and its unit
tables.py       the tables of the links, the rooms, the masses and the modes
client_text.py  the sentences of a report without the analyst's options and folders
"""
