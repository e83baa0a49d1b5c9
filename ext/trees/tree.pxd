# A tree while it is sampled.
#
# Leaves are numbered from left to right, and split i lies between leaf i and leaf i + 1. With each
# split's depth that fixes the shape, so nodes need no links, and a tree has exactly one form:
# a restored tree behaves as the one that was saved.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t

from common cimport Rule


cdef enum:
    MAX_LEAVES = 255  # a row's leaf is one byte


cdef struct Split:
    uint16_t feature
    uint8_t depth
    Rule rule


cdef struct Leaf:
    int64_t rows
    int32_t value  # fixed point


cdef struct Tree:
    int leaves
    Leaf* leaf  # each with room for the prior's `most_leaves`
    Split* split


cdef struct Node:
    # Any node, named by the leaves below it.
    int first, last, depth


cdef inline int split_depth(const Tree* tree, int index) noexcept nogil:
    """-1 beyond either end."""
    return tree.split[index].depth if 0 <= index < tree.leaves - 1 else -1


cdef inline Node leaf_node(const Tree* tree, int leaf) noexcept nogil:
    return Node(leaf, leaf, 1 + max(split_depth(tree, leaf - 1), split_depth(tree, leaf)))


cdef inline Node split_node(const Tree* tree, int index) noexcept nogil:
    cdef Node node = Node(index, index + 1, tree.split[index].depth)
    while split_depth(tree, node.first - 1) > node.depth:
        node.first -= 1
    while split_depth(tree, node.last) > node.depth:
        node.last += 1
    return node


cdef inline int split_at(const Tree* tree, Node node) noexcept nogil:
    """The index of the split of a node that is not a leaf."""
    cdef int index = node.first
    while tree.split[index].depth != node.depth:
        index += 1
    return index


cdef inline Node left_child(Node node, int index) noexcept nogil:
    return Node(node.first, index, node.depth + 1)


cdef inline Node right_child(Node node, int index) noexcept nogil:
    return Node(index + 1, node.last, node.depth + 1)


cdef inline int parent_split(const Tree* tree, Node node) noexcept nogil:
    return node.last if split_depth(tree, node.last) == node.depth - 1 else node.first - 1


cdef inline bint is_twig(const Tree* tree, int index) noexcept nogil:
    """A twig is a split whose two children are leaves."""
    cdef int depth = tree.split[index].depth
    return (split_depth(tree, index - 1) < depth) & (split_depth(tree, index + 1) < depth)


cdef inline int list_twigs(const Tree* tree, uint8_t* twigs) noexcept nogil:
    cdef int index, count = 0
    for index in range(tree.leaves - 1):
        twigs[count] = index
        count += is_twig(tree, index)
    return count


cdef inline void insert_split(Tree* tree, int leaf, const Split* split) noexcept nogil:
    """Turn a leaf into a twig; both children start as copies of it."""
    cdef int index
    for index in range(tree.leaves, leaf, -1):
        tree.leaf[index] = tree.leaf[index - 1]
    for index in range(tree.leaves - 1, leaf, -1):
        tree.split[index] = tree.split[index - 1]
    tree.split[leaf] = split[0]
    tree.leaves += 1


cdef inline void remove_split(Tree* tree, int twig) noexcept nogil:
    """Turn a twig into a leaf, which starts as a copy of the left child."""
    cdef int index
    tree.leaves -= 1
    for index in range(twig + 1, tree.leaves):
        tree.leaf[index] = tree.leaf[index + 1]
    for index in range(twig, tree.leaves - 1):
        tree.split[index] = tree.split[index + 1]
