"""Struct fields hash by position, so later batches take the order of the first."""

import pyarrow as pa

from dfsketch._base.arrow import Column, chunks_of, nulls_of, validity, value_type

_LIST_TYPES = {
    pa.ListArray: pa.list_,
    pa.MapArray: pa.list_,
    pa.LargeListArray: pa.large_list,
    pa.ListViewArray: pa.list_view,
    pa.LargeListViewArray: pa.large_list_view,
}


def in_field_order(column: Column, model: pa.DataType) -> Column:
    """Reorder each struct, at any depth, that has the same field names as the model's."""
    if column.type == model:
        return column
    return pa.chunked_array([_reordered(chunk, model) for chunk in chunks_of(column)])


def _reordered(array: pa.Array, model: pa.DataType) -> pa.Array:
    kind = array.type
    if pa.types.is_dictionary(kind):
        labels = _reordered(array.dictionary, model)
        return pa.DictionaryArray.from_arrays(array.indices, labels, safe=False)
    model = value_type(model)
    if pa.types.is_union(model):  # Objects among missing ones.
        model = next((field.type for field in model if field.type.num_fields), pa.null())
    if kind == model or not model.num_fields:
        return array
    if pa.types.is_union(kind):
        return _with_members(array, [_reordered(array.field(i), model) for i in range(len(kind))])
    if pa.types.is_struct(kind) and pa.types.is_struct(model):
        names = [field.name for field in model]
        if sorted(field.name for field in kind) != sorted(set(names)):
            return array
        children = [_reordered(array.field(field.name), field.type) for field in model]
        fields = [kind.field(n).with_type(c.type) for n, c in zip(names, children, strict=True)]
        buffers = [validity(nulls_of(array))]
        return pa.Array.from_buffers(pa.struct(fields), len(array), buffers, children=children)
    is_fixed = pa.types.is_fixed_size_list(kind)
    if not (is_fixed or type(array) in _LIST_TYPES):
        return array
    items = _reordered(array.values, model.field(0).type)
    item = kind.field(0).with_type(items.type)
    kind = pa.list_(item, kind.list_size) if is_fixed else _LIST_TYPES[type(array)](item)
    buffers = array.buffers()[: kind.num_buffers]
    return pa.Array.from_buffers(kind, len(array), buffers, offset=array.offset, children=[items])


def _with_members(union: pa.Array, members: list[pa.Array]) -> pa.Array:
    if union.type.mode != "dense":
        return union
    fields = [
        field.with_type(member.type) for field, member in zip(union.type, members, strict=True)
    ]
    kind = pa.dense_union(fields, union.type.type_codes)
    buffers = union.buffers()[: kind.num_buffers]
    return pa.Array.from_buffers(kind, len(union), buffers, offset=union.offset, children=members)
