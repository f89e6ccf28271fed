{% include "prelude" %}
// Partial sums of WᵀV, a tile of modes × columns a workgroup. With `paired`, column i of V meets
// only column i of W.

struct Params {
    len: i32,
    basis_stride: i32,
    v_stride: i32,
    modes: i32,
    paired: i32,
    groups: i32,
    @align(128) scalars: Scalars,
}

@group(0) @binding(1) var<storage, read_write> lane_sums: array<real>;
@group(0) @binding(2) var<storage, read> basis: array<quad>;
@group(0) @binding(3) var<storage, read> v: array<quad>;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let tiles = params.modes / {{ modes }};
    let result_row = i32(group.z) % tiles * {{ modes }};
    let column = i32(group.z) / tiles * {{ columns }};
    let mode = result_row + params.paired * column;
    {% for c in range(columns) %}{% for m in range(modes) %}
    var sum_{{ m }}_{{ c }} = real();
    {% endfor %}{% endfor %}
    let first = flat_group(group) * WORKGROUP * {{ span }} + i32(lane);
    let end = min(first + WORKGROUP * {{ span }}, params.len);
    for (var i = first; i < end; i += WORKGROUP) {
        {% for c in range(columns) %}
        let v{{ c }} = v[(column + {{ c }}) * params.v_stride + i];
        {% endfor %}
        {% for m in range(modes) %}
        let w{{ m }} = basis[(mode + {{ m }}) * params.basis_stride + i];
        {% for c in range(columns) %}
        sum_{{ m }}_{{ c }} += dot(w{{ m }}, v{{ c }});
        {% endfor %}
        {% endfor %}
    }
{% include "reduce" %}
}
