package metrics

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEachServerHasItsOwnFigures(t *testing.T) {
	first, second := New(), New()
	first.Shed.Inc()
	queued := int64(1)
	first.Observe("caprun_queued", "A figure that is kept elsewhere.", func() int64 { return queued })
	queued = 7

	for server, want := range map[*Metrics][2]float64{first: {1, 7}, second: {0, 0}} {
		families, err := server.Registry.Gather()
		require.NoError(t, err)
		got := map[string]float64{}
		for _, family := range families {
			series := family.GetMetric()[0]
			got[family.GetName()] = series.GetCounter().GetValue() + series.GetGauge().GetValue()
		}
		require.Equal(t, want, [2]float64{got["caprun_shed_total"], got["caprun_queued"]})
	}
}
