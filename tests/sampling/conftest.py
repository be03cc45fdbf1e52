from support.tables import said as said
