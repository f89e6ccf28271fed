{% include "prelude" %}
// Partial sums of leftᵀ · V · right for rank-one terms, where V is one column folded into rows.
// An invocation holds one quad of each term's right factor and runs down the rows.

struct Params {
    origin: i32,
    rows: i32,
    row_len: i32,
    modes: i32,
    groups: i32,
    @align(128) scalars: Scalars,
}

@group(0) @binding(1) var<storage, read_write> lane_sums: array<real>;
@group(0) @binding(2) var<storage, read> left: array<real>;
@group(0) @binding(3) var<storage, read> right: array<quad>;
@group(0) @binding(4) var<storage, read> v: array<quad>;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let result_row = i32(group.z) * {{ modes }};
    let column = 0;
    let x = flat_group(group) * WORKGROUP + i32(lane);
    {% for m in range(modes) %}
    var sum_{{ m }}_0 = real();
    {% endfor %}
    if x < params.row_len {
        {% for m in range(modes) %}
        let right{{ m }} = right[(result_row + {{ m }}) * params.row_len + x];
        {% endfor %}
        for (var row = 0; row < params.rows; row++) {
            let value = v[params.origin + row * params.row_len + x];
            {% for m in range(modes) %}
            sum_{{ m }}_0 += left[(result_row + {{ m }}) * params.rows + row] * dot(right{{ m }}, value);
            {% endfor %}
        }
    }
{% include "reduce" %}
}
