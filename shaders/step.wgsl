{% include "prelude" %}
// One time step over a panel's band, fused with the filter (`Step` and `Band` give the formulas).
//
// An invocation owns a tile of rows × quads, and marches it through the slabs.
// scalars[0] = (a, b, c, 0), scalars[1] = the forces' factors, scalars[2 + k] = filter k's weights.
{# `at(buffer, array, [slabs, rows, entries])` is the quad at that offset from the tile's corner.
   It names registers, which `window_*` then load once and pass from slab to slab. #}

struct Params {
    origin: i32,
    slabs: i32,
    rows: i32,
    pitch: i32,
    march: i32,
    tables: i32,
    coefficients_stride: i32,
    current_stride: i32,
    next_stride: i32,
    force0_stride: i32,
    force1_stride: i32,
    filter0_stride: i32,
    filter1_stride: i32,
    @align(64) scalars: Scalars,
}

// The band's per-node arrays (weight, edges, mixed), then its tables.
@group(0) @binding(1) var<storage, read> coefficients: array<quad>;
{% include "step_bindings" %}

{% set width = 2 * radius + 1 %}
{% macro tap(coefficient, offset) %}
        {
            let coefficient = {{ coefficient }};
            {% for c in range(columns) %}
            lu{{ c }} += coefficient * ({{ at("current", c, offset) }} - u{{ c }});
            {% endfor %}
        }
{% endmacro %}

{% set tile %}
{% for r in range(tile_rows) %}{% for q in range(tile_quads) %}
{% set here = [0, r, 4 * q] %}
    if row + {{ r }} < params.rows && x + {{ q }} < params.pitch {
        let entry = i + {{ r }} * params.pitch + {{ q }};
        {% for c in range(columns) %}
        let u{{ c }} = {{ at("current", c, here) }};
        var lu{{ c }} = quad();
        {% endfor %}
    {% if separable %}
        {% set along = ["slab_tap", "row" ~ r ~ "_tap", "quad" ~ q ~ "_tap"] %}
        {% for axis in axes %}
            {% for c in range(columns) %}
        lu{{ c }} += {{ along[axis] }}{{ radius }} * u{{ c }};
            {% endfor %}
            {% for d in offsets %}
{{ tap(along[axis] ~ (radius + d), moved(here, axis, d)) }}
            {% endfor %}
        {% endfor %}
    {% else %}
        {% for axis in axes %}
            {% set first_edge = loop.index0 * radius %}
            {% for d in range(1, radius + 1) %}
{{ tap(at("coefficients", first_edge + d, here), moved(here, axis, d)) }}
{{ tap(at("coefficients", first_edge + d, moved(here, axis, -d)), moved(here, axis, -d)) }}
            {% endfor %}
        {% endfor %}
        {% for pair in pairs %}
            {% set b = (axes | length) * radius + loop.index %}
            {% for p in offsets %}{% for s in offsets %}
                {% set sum = at("coefficients", b, moved(here, pair[0], p)) ~ " + " ~ at("coefficients", b, moved(here, pair[1], s)) %}
{{ tap("(" ~ d1[radius + p] * d1[radius + s] ~ ") * (" ~ sum ~ ")", moved(moved(here, pair[0], p), pair[1], s)) }}
            {% endfor %}{% endfor %}
        {% endfor %}
    {% endif %}
        let operator_factor = factors.z{% if weighted %} * {{ at("coefficients", 0, here) }}{% endif %};
        {% if damped %}
        let loss = damping[entry];
        {% endif %}
        {% for c in range(columns) %}
        {% with own_column = "column + " ~ c, level_now = "u" ~ c, pull = "operator_factor * lu" ~ c %}{% include "step_update" %}{% endwith %}
        {% endfor %}
    }
{% endfor %}{% endfor %}
{% endset %}

// Counts single entries.
fn table(index: i32) -> real {
    return coefficients[params.tables + (index >> 2u)][index & 3];
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let id = flat_group(group) * WORKGROUP + i32(lane);
    let across = (params.pitch + {{ tile_quads - 1 }}) / {{ tile_quads }};
    let down = (params.rows + {{ tile_rows - 1 }}) / {{ tile_rows }};
    let x = id % across * {{ tile_quads }};
    let row = id / across % down * {{ tile_rows }};
    let first_slab = id / across / down * params.march;
    if first_slab >= params.slabs {
        return;
    }
    let end_slab = min(first_slab + params.march, params.slabs);
    let column = i32(group.z) * {{ columns }};
    let slab_stride = params.rows * params.pitch;
    let coefficients_start = 0;
    let current_start = column * params.current_stride;
    let factors = params.scalars[0];
    {% for k in range(filters) %}
    let weights{{ k }} = params.scalars[{{ 2 + k }}];
    {% endfor %}
    {% if separable %}
    // The tables along a row come tap by tap; those across rows and slabs index by index.
    let row_tables = {{ 4 * width }} * params.pitch;
    let slab_tables = row_tables + {{ width }} * params.rows;
    {% for d in range(width) %}
        {% for q in range(tile_quads) %}
    let quad{{ q }}_tap{{ d }} = coefficients[params.tables + {{ d }} * params.pitch + x + {{ q }}];
        {% endfor %}
        {% for r in range(tile_rows) if 1 in axes %}
    let row{{ r }}_tap{{ d }} = table(row_tables + (row + {{ r }}) * {{ width }} + {{ d }});
        {% endfor %}
    {% endfor %}
    {% endif %}

    var i = params.origin + first_slab * slab_stride + row * params.pitch + x;
{{ window_fill() }}
    for (var slab = first_slab; slab < end_slab; slab++) {
        {% for d in range(width) if separable %}
        let slab_tap{{ d }} = table(slab_tables + slab * {{ width }} + {{ d }});
        {% endfor %}
{{ window_load() }}
{{ tile }}
{{ window_shift() }}
        i += slab_stride;
    }
}
