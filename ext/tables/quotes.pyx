"""Finds where delimited text can be cut into blocks without cutting a quoted cell."""

cdef enum:
    QUOTE = 34
    NEWLINE = 10
    SPACE = 32


def find_open_quote(unsigned char[::1] text, unsigned char separator):
    """Follow the quotes of whole lines, and return (end, opening, broken).

    Rows are whole up to `end`. `opening` is the offset of a quote that is still open there, or
    -1. `broken` says that it ran over a line end and closed in the middle of a cell: the mark of
    a stray quote, which would swallow rows.

    Arrow honours a quote only as a cell's first byte, so one that follows spaces is moved
    in front of them.
    """
    cdef Py_ssize_t size = text.shape[0]
    cdef Py_ssize_t i = 0, end = 0, cell = 0, opening = -1
    cdef bint spans_lines, broken = False
    with nogil:
        while i < size:
            if text[i] == separator:
                cell = i + 1
            elif text[i] == NEWLINE:
                cell = end = i + 1
            elif text[i] == QUOTE and cell >= 0:
                opening = cell
                text[i] = SPACE
                text[opening] = QUOTE
                spans_lines = False
                i += 1
                while i < size:
                    if text[i] == QUOTE:
                        if i + 1 == size or text[i + 1] != QUOTE:
                            break
                        i += 1
                    spans_lines |= text[i] == NEWLINE
                    i += 1
                if i + 1 >= size:
                    break
                if spans_lines and text[i + 1] != separator and text[i + 1] != NEWLINE:
                    broken = True
                    break
                opening = cell = -1
            elif text[i] != SPACE:
                cell = -1  # from here to the next separator, a quote is an ordinary character
            i += 1
    return end, opening, broken
