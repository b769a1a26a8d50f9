// Package catalog arranges a manifest's capabilities for browsing and searching.
package catalog

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"caprun/internal/manifest"
	"caprun/internal/search"
)

// Shelf is a category that has something on it.
type Shelf struct {
	manifest.Shelf
	// Minted is set for a shelf that caprun made up for a capability, and that no manifest declares.
	Minted bool
	Items  []*Item
}

// Item is a capability that can be run.
type Item struct {
	*manifest.Target
	// Place is the item's shelf, or nil if it is on none. Such an item can still be found and run.
	Place *Shelf
}

// ShelfSlug is empty for an item on no shelf.
func (i *Item) ShelfSlug() string {
	if i.Place == nil {
		return ""
	}
	return i.Place.Slug
}

// Catalog is the shelves and items of one manifest.Set. It never changes, so it is read without a lock.
type Catalog struct {
	Shelves []*Shelf
	items   []*Item
	byUID   map[string]*Item
	// index is built at the first search, so that starting and applying do not wait for it.
	index func() *search.Index
}

// New shelves every capability that can be run.
func New(set *manifest.Set) *Catalog {
	c := &Catalog{byUID: map[string]*Item{}}
	for _, service := range set.Services() {
		for _, target := range service.Targets {
			if target.Mode != manifest.Realtime && target.Mode != manifest.Webhook {
				c.items = append(c.items, &Item{Target: target})
				c.byUID[target.UID] = c.items[len(c.items)-1]
			}
		}
	}
	for _, shelf := range shelve(set.Shelves(), c.items) {
		if len(shelf.Items) > 0 {
			c.Shelves = append(c.Shelves, shelf)
		}
	}
	slices.SortFunc(c.Shelves, func(a, b *Shelf) int { return cmp.Compare(a.Slug, b.Slug) })
	c.index = sync.OnceValue(c.buildIndex)
	return c
}

// Item returns nil for a uid that cannot be run.
func (c *Catalog) Item(uid string) *Item { return c.byUID[uid] }

// Shelf returns nil for one that is unknown or empty.
func (c *Catalog) Shelf(slug string) *Shelf {
	at, found := slices.BinarySearchFunc(c.Shelves, slug, func(s *Shelf, slug string) int { return cmp.Compare(s.Slug, slug) })
	if !found {
		return nil
	}
	return c.Shelves[at]
}

func (c *Catalog) buildIndex() *search.Index {
	documents := make([]search.Document, len(c.items))
	for i, item := range c.items {
		documents[i] = search.Document{
			Name: item.Name, Description: item.Description, Category: item.Service.Name, Examples: item.Examples,
		}
		// A minted shelf only repeats its capability's own words.
		if shelf := item.Place; shelf != nil && !shelf.Minted {
			documents[i].Category = strings.Join([]string{item.Service.Name, shelf.Name, shelf.Description}, " ")
		}
	}
	return search.New(documents)
}

// Match is an item that a search has found.
type Match struct {
	*Item
	Score float64
}

// Search gives the best of the allowed items, best first.
func (c *Catalog) Search(query string, limit int, allowed func(*Item) bool) (matches []Match) {
	for _, hit := range c.index().Search(query, limit, func(document int) bool { return allowed(c.items[document]) }) {
		matches = append(matches, Match{c.items[hit.Document], hit.Score})
	}
	return matches
}
