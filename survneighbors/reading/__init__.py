"""Reading tables from files, as R, Excel and people save them."""
