# Between trees as they are sampled (tree.pxd) and as they are stored (packed.pxd).

from libc.stdint cimport uint8_t
from libc.string cimport memcpy

from trees.open_rules cimport Feature
from trees.packed cimport SET_MARK, Cursor, PackedSplit, feature_of, unpack_rule
from trees.tree cimport MAX_LEAVES, Node, Split, Tree, left_child, right_child, split_at


cdef inline void pack_splits(
    Cursor* cursor, const Tree* tree, Node node, const Feature* features
) noexcept nogil:
    if node.first == node.last:
        return
    cdef int index = split_at(tree, node)
    cdef const Split* split = &tree.split[index]
    cdef PackedSplit* out = cursor.splits
    cursor.splits += 1
    out[0] = PackedSplit(
        split.feature & 255, split.feature >> 8, node.first, index + 1,
        split.rule.low, split.rule.high,
    )
    if split.rule.is_set:
        out.low, out.high = SET_MARK, features[split.feature].bins // 8 + 1
        memcpy(cursor.sets, split.rule.levels, out.high)
        cursor.sets += out.high
    pack_splits(cursor, tree, left_child(node, index), features)
    pack_splits(cursor, tree, right_child(node, index), features)


cdef inline void pack_tree(
    Cursor* cursor, const Tree* tree, const Feature* features
) noexcept nogil:
    cdef int leaf
    cursor.leaves[0] = tree.leaves
    cursor.leaves += 1
    for leaf in range(tree.leaves):
        cursor.values[leaf] = tree.leaf[leaf].value
    cursor.values += tree.leaves
    pack_splits(cursor, tree, Node(0, tree.leaves - 1, 0), features)


cdef inline void unpack_tree(Cursor* cursor, Tree* tree) noexcept nogil:
    """From checked arrays. The leaves' row counts are left to the caller."""
    cdef uint8_t leaf_depth[MAX_LEAVES]
    cdef int index
    cdef const PackedSplit* source
    cdef Split* split
    tree.leaves = cursor.leaves[0]
    for index in range(tree.leaves):
        tree.leaf[index].value = cursor.values[index]
    leaf_depth[0] = 0
    for index in range(tree.leaves - 1):
        source = &cursor.splits[index]
        split = &tree.split[source.right - 1]
        split.feature, split.depth = feature_of(source), leaf_depth[source.left]
        cursor.sets = <uint8_t*>unpack_rule(&split.rule, source, cursor.sets)
        leaf_depth[source.left] = leaf_depth[source.right] = split.depth + 1
    cursor.leaves += 1
    cursor.values += tree.leaves
    cursor.splits += tree.leaves - 1
