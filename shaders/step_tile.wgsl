{# Opens a step: finds the tile of invocation `id` in a panel of `rows` and `pitch`, and the slabs
   from `start` to `end` that it marches through.

   Invocations run across a strip of tiles and then down its rows, so a workgroup covers a
   rectangle, whose rows find their neighbours in the cache. #}
    let strips = (pitch + strip * {{ tile_quads }} - 1) / (strip * {{ tile_quads }});
    let down = (rows + {{ tile_rows - 1 }}) / {{ tile_rows }};
    let x = (id / strip / down % strips * strip + id % strip) * {{ tile_quads }};
    let row = id / strip % down * {{ tile_rows }};
    let first_slab = start + id / strip / down / strips * march;
    if x >= pitch || first_slab >= end {
        return;
    }
    let end_slab = min(first_slab + march, end);
    let slab_stride = rows * pitch;
    let column = i32(group.z) * {{ columns }};
    let factors = params.scalars[0];
    let current_stride = params.current_stride;
    let next_stride = params.next_stride;
    {% for k in range(forces) %}
    let push{{ k }} = params.scalars[1][{{ k }}];
    let force{{ k }}_stride = params.force{{ k }}_stride;
    {% endfor %}
    {% for k in range(filters) %}
    let weights{{ k }} = params.scalars[{{ 2 + k }}];
    let filter{{ k }}_stride = params.filter{{ k }}_stride;
    {% endfor %}
