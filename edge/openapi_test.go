package edge

import (
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/require"

	"caprun/actors"
	"caprun/internal/metrics"
	"caprun/internal/rawjson"
)

func routesOnly() *Edge {
	e := &Edge{Runtime: &actors.Runtime{}}
	e.Metrics = metrics.New()
	e.routes = e.routeTable()
	return e
}

func TestRoutesAndOperationsAreTheSame(t *testing.T) {
	e := routesOnly()
	operations := e.describe().Lines()
	var routes []string
	for _, r := range e.routes {
		if !strings.HasPrefix(r.pattern, "/console") { // pages, which no client calls
			routes = append(routes, r.method+" "+r.pattern)
		}
	}
	require.Empty(t, without(routes, operations), "these routes have no operation in openapi_operations.go")
	require.Empty(t, without(operations, routes), "these operations have no route")
}

func without(all, others []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(line string) bool { return slices.Contains(others, line) })
}

func TestDescriptionIsValidOpenAPI(t *testing.T) {
	loaded, err := openapi3.NewLoader().LoadFromData(rawjson.MustMarshal(routesOnly().describe()))
	require.NoError(t, err)
	require.NoError(t, loaded.Validate(t.Context()))
}
