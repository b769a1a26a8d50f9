package main

import (
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"github.com/valyala/fasthttp"

	"caprun/bench/provider"
)

func TestLargeAnswersHaveTheSizesThatTheTablesName(t *testing.T) {
	handle := withLargeAnswers(provider.Handler(), 0)
	ask := func(path string) string {
		var ctx fasthttp.RequestCtx
		ctx.Request.SetRequestURI(path)
		ctx.Request.Header.Set("X-Aiffinity-User-Id", "ada")
		ctx.Request.SetBodyString(`{"params":{"limit":100}}`)
		handle(&ctx)
		require.True(t, gjson.ValidBytes(ctx.Response.Body()), path)
		return string(ctx.Response.Body())
	}
	page := ask("/capabilities/page/execute")
	require.InDelta(t, 14<<10, len(page), 500)
	require.Equal(t, `[100,"ada",100]`, gjson.Get(page, "[items.#,items.0.user,items.0.asked.limit]").Raw)
	require.InEpsilon(t, hugeBytes, len(ask("/capabilities/huge_page/execute")), 0.01)
	require.InEpsilon(t, hugeBytes, len(ask("/huge_draw")), 0.01)
	require.EqualValues(t, 1, gjson.Get(ask(provider.StatsPath), "calls").Int())
}
