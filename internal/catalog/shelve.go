package catalog

import (
	"cmp"
	"slices"
	"strings"

	"caprun/internal/manifest"
	"caprun/internal/search"
)

const shelfCandidates = 3

// shelve puts each item on the shelf that it names, or else on the declared one that its text matches best. A call
// that matches none gets a shelf of its own name.
func shelve(declared []manifest.Shelf, items []*Item) map[string]*Shelf {
	shelves, classifier := map[string]*Shelf{}, newClassifier(declared)
	for _, shelf := range declared {
		shelf.Name = cmp.Or(shelf.Name, shelf.Slug)
		shelves[shelf.Slug] = &Shelf{Shelf: shelf}
	}
	for _, item := range items {
		slug := item.Shelf
		if slug == "" {
			slug = classifier.match(item)
		}
		if slug == "" && item.Mode == manifest.Call {
			minted := mint(item)
			slug = minted.Slug
			if shelves[slug] == nil {
				shelves[slug] = minted
			}
		}
		item.Place = shelves[slug]
		if item.Place != nil {
			item.Place.Items = append(item.Place.Items, item)
		}
	}
	return shelves
}

// mint makes a shelf that is named after the item.
func mint(item *Item) *Shelf {
	words := search.Words(item.Name)
	slug := cmp.Or(strings.Join(words, "-"), "other")
	if slug == "search" || slug == "run" { // these are routes
		slug += "-tools"
	}
	for i, word := range words {
		words[i] = strings.ToUpper(word[:1]) + word[1:]
	}
	name := cmp.Or(strings.Join(words, " "), slug)
	return &Shelf{Shelf: manifest.Shelf{Slug: slug, Name: name, Description: item.Description}, Minted: true}
}

// classifier finds the declared shelf that an item's text matches best.
type classifier struct {
	shelves []manifest.Shelf
	index   *search.Index
	// named and described are each shelf's terms: of its name, and of its name and description.
	named, described [][]string
}

func newClassifier(shelves []manifest.Shelf) *classifier {
	c := &classifier{shelves: shelves}
	documents := make([]search.Document, len(shelves))
	for i, shelf := range shelves {
		documents[i] = search.Document{Name: cmp.Or(shelf.Name, shelf.Slug), Description: shelf.Description}
		c.named = append(c.named, distinctTerms(documents[i].Name))
		c.described = append(c.described, distinctTerms(shelf.Slug+" "+shelf.Name+" "+shelf.Description))
	}
	c.index = search.New(documents)
	return c
}

func distinctTerms(text string) []string {
	return slices.Compact(slices.Sorted(slices.Values(search.Terms(text))))
}

// match returns the slug of the best shelf, or "". Some shelf always ranks first in a search, so it must also share
// two words with the item, or its whole name: "generate invoices" is not image generation.
func (c *classifier) match(item *Item) (slug string) {
	if len(c.shelves) == 0 {
		return ""
	}
	text := item.Name + " " + item.Description + " " + strings.Join(item.Examples, " ")
	terms := distinctTerms(text)
	shared := func(of []string) (count int) {
		for _, term := range of {
			if _, found := slices.BinarySearch(terms, term); found {
				count++
			}
		}
		return count
	}
	for _, hit := range c.index.Search(text, shelfCandidates, nil) {
		name := c.named[hit.Document]
		if shared(c.described[hit.Document]) >= 2 || len(name) > 0 && shared(name) == len(name) {
			return c.shelves[hit.Document].Slug
		}
	}
	return ""
}
