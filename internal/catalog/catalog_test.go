package catalog

import (
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/internal/manifest"
)

const declared = `
shelves:
  - {slug: images, name: Image Generation, description: Pictures from a prompt.}
  - {slug: weather}
  - {slug: unused, name: Astrology}
apps:
  - id: acme
    runtimeUrl: https://acme.example
    capabilities:
      - &call {uid: named, name: radar, mode: call, url: "https://acme.example", description: Image generation., shelf: weather}
      - {<<: *call, shelf: "", uid: two-words, name: draw, description: A picture for your prompt., examples: [make me a logo]}
      - {<<: *call, shelf: "", uid: one-word, name: generateInvoices, description: Bills a customer.}
      - {<<: *call, shelf: "", uid: same-words, name: generate_invoices, description: Bills a client.}
      - {<<: *call, shelf: "", uid: route, name: search, description: Finds pages.}
      - {uid: whole-name, name: current_weather, mode: state}
      - {uid: no-match, name: create_task, mode: action}
      - {uid: stream, name: ticker, mode: realtime, shelf: unused}
      - {uid: push, name: calendar, mode: webhook, shelf: unused, events: {changed: {}}}
`

func build(t *testing.T) *Catalog {
	file, err := manifest.Parse([]byte(declared), nil)
	require.NoError(t, err)
	set, err := new(manifest.Set).With(&file.Manifest)
	require.NoError(t, err)
	return New(set)
}

func TestEachCapabilityFindsItsShelf(t *testing.T) {
	catalog := build(t)
	for uid, want := range map[string]string{
		"named": "weather", "two-words": "images", "whole-name": "weather", "no-match": "",
		"one-word": "generate-invoices", "same-words": "generate-invoices", "route": "search-tools",
	} {
		require.Equal(t, want, catalog.Item(uid).ShelfSlug(), uid)
	}
	for _, uid := range []string{"stream", "push", "undeclared"} {
		require.Nil(t, catalog.Item(uid), "%s cannot be run", uid)
	}
}

func TestOnlyShelvesWithSomethingOnThemAreListed(t *testing.T) {
	type row struct {
		slug, name string
		minted     bool
		items      int
	}
	catalog := build(t)
	var rows []row
	for _, shelf := range catalog.Shelves {
		rows = append(rows, row{shelf.Slug, shelf.Name, shelf.Minted, len(shelf.Items)})
		require.Same(t, shelf, catalog.Shelf(shelf.Slug))
	}
	require.Equal(t, []row{
		{"generate-invoices", "Generate Invoices", true, 2},
		{"images", "Image Generation", false, 1},
		{"search-tools", "Search", true, 1},
		{"weather", "weather", false, 2},
	}, rows)
	require.Nil(t, catalog.Shelf("unused"))
}

func TestSearchReadsNamesDescriptionsExamplesAndShelves(t *testing.T) {
	catalog := build(t)
	for _, c := range []struct {
		query, hidden string
		limit         int
		want          []string
	}{
		{"tasks", "", 9, []string{"no-match"}},
		{"customer", "", 9, []string{"one-word"}},
		{"logo", "", 9, []string{"two-words"}},
		{"weather", "", 9, []string{"whole-name", "named"}},
		{"weather", "", 1, []string{"whole-name"}},
		{"weather", "whole-name", 1, []string{"named"}},
		{"ticker", "", 9, nil},
	} {
		var found []string
		for _, match := range catalog.Search(c.query, c.limit, func(item *Item) bool { return item.UID != c.hidden }) {
			found = append(found, match.UID)
		}
		require.Equal(t, c.want, found, c.query)
	}
}
