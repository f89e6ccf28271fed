{# Ends a step at `entry` of `own_column`, given its `level_now` and c·Lu as `pull`. #}
        {
            let old = next[({{ own_column }}) * next_stride + entry];
            var change = {{ pull }};
            {% for k in range(forces) %}
            change += push{{ k }} * force{{ k }}[({{ own_column }}) * force{{ k }}_stride + entry];
            {% endfor %}
            {% if relaxes %}
            change = jacobi[entry] * (change - push0 * {% if damped %}(1 + loss) * {% endif %}{{ level_now }});
            {% endif %}
            var level = (factors.x * {{ level_now }} + factors.y * old) + change;
            {% if damped and not relaxes %}
            level += loss * (old - level);
            {% endif %}
            next[({{ own_column }}) * next_stride + entry] = level;
            {% for k in range(filters) %}
            filter{{ k }}[({{ own_column }}) * filter{{ k }}_stride + entry] +=
                weights{{ k }}.x * old + weights{{ k }}.y * {{ level_now }} + weights{{ k }}.z * level;
            {% endfor %}
        }
