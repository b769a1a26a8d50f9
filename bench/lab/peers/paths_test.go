package main

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPathsAreChosenByNameOrGroup(t *testing.T) {
	o := options{Paths: []string{"tls", "run", "memory-page"}}
	require.NoError(t, checkPaths(o.Paths))
	chosen := slices.DeleteFunc(pathNames(), func(name string) bool { return !o.wants(name) })
	require.Equal(t, []string{"run", "tls-state", "tls-history", "tls-run", "memory-page"}, chosen)
	require.ErrorContains(t, checkPaths([]string{"histroy"}), `did you mean "history"`)
}
