"""Random photographs of an object on a table, with its true mask.

Lengths are in units of the object's radius, z is up, and colours are linear blue, green and red. The numbers in this
package are the ranges that chance draws from. They are meant to be wider than any kitchen, and none is tuned.
"""
