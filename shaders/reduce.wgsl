{# Ends a kernel whose invocations hold `sum_<mode>_<column>`, and leaves those for gather.wgsl.
   An array in workgroup memory would spare that launch, but naga writes invalid SPIR-V for one
   (VUID-StandaloneSpirv-None-10684). #}
    if flat_group(group) >= params.groups {
        return;
    }
    let lanes = params.groups * WORKGROUP;
    let own = (column * params.modes + result_row) * lanes + flat_group(group) * WORKGROUP + i32(lane);
    {% for m in range(modes) %}
    if result_row + {{ m }} < params.modes {
        {% for c in range(columns) %}
        lane_sums[own + ({{ c }} * params.modes + {{ m }}) * lanes] = sum_{{ m }}_{{ c }};
        {% endfor %}
    }
    {% endfor %}
