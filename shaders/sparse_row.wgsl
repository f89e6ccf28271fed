{# Opens a kernel with one sparse row an invocation: leaves the row's entry in `i`, and its
   products with the columns of x in `sum<c>`. Indices and strides count single entries. #}
// The rows' starts, then their entries in the vector, then every nonzero's column.
@group(0) @binding(1) var<storage, read> pattern: array<i32>;
@group(0) @binding(2) var<storage, read> values: array<real>;
@group(0) @binding(3) var<storage, read> x: array<real>;
@group(0) @binding(4) var<storage, read_write> y: array<real>;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let row = params.first_row + flat_group(group) * WORKGROUP + i32(lane);
    if row >= params.end_row {
        return;
    }
    let column = i32(group.z) * {{ columns }};
    let i = pattern[params.rows + 1 + row];
    {% for c in range(columns) %}
    var sum{{ c }} = real();
    {% endfor %}
    let end = pattern[row + 1];
    for (var k = pattern[row]; k < end; k++) {
        let value = values[k];
        let j = pattern[2 * params.rows + 1 + k];
        {% for c in range(columns) %}
        sum{{ c }} += value * x[(column + {{ c }}) * params.x_stride + j];
        {% endfor %}
    }
