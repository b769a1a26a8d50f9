package smallmap

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBehavesLikeAMap(t *testing.T) {
	random, keys := rand.New(rand.NewPCG(1, 2)), []string{"", "a", "b", "c", "d"}
	var small Map[int]
	model := map[string]*int{}
	for step := range 2000 {
		key := keys[random.IntN(len(keys))]
		if random.IntN(2) == 0 {
			small.Set(key, &step)
			model[key] = &step
		} else {
			small.Delete(key)
			delete(model, key)
		}
		for _, key := range keys {
			require.Equal(t, model[key], Lookup(&small, []byte(key)))
		}
		require.Equal(t, len(model), small.Len())
		require.ElementsMatch(t, slices.Collect(maps.Values(model)), slices.Collect(small.Values()))
	}
}
