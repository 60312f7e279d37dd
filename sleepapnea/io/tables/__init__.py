"""Tables in text files and workbooks, whoever wrote them."""
