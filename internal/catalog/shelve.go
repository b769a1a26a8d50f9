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
	shelves, sorter := map[string]*Shelf{}, newSorter(declared)
	for _, shelf := range declared {
		shelf.Name = cmp.Or(shelf.Name, shelf.Slug)
		shelves[shelf.Slug] = &Shelf{Shelf: shelf}
	}
	for _, item := range items {
		slug := item.Shelf
		if slug == "" {
			slug = sorter.match(item)
		}
		if slug == "" && item.Mode == manifest.Call {
			minted := mint(item)
			if slug = minted.Slug; shelves[slug] == nil {
				shelves[slug] = minted
			}
		}
		if item.Place = shelves[slug]; item.Place != nil {
			item.Place.Items = append(item.Place.Items, item)
		}
	}
	return shelves
}

func mint(item *Item) *Shelf {
	words := search.Words(item.Name)
	slug := cmp.Or(strings.Join(words, "-"), "other")
	if slug == "search" || slug == "run" { // these are routes
		slug += "-tools"
	}
	for i, word := range words {
		words[i] = strings.ToUpper(word[:1]) + word[1:]
	}
	return &Shelf{Shelf: manifest.Shelf{Slug: slug, Name: cmp.Or(strings.Join(words, " "), slug), Description: item.Description}, Minted: true}
}

type sorter struct {
	shelves []manifest.Shelf
	index   *search.Index
	// named and described are each shelf's terms: of its name, and of its name and description.
	named, described [][]string
}

func newSorter(shelves []manifest.Shelf) *sorter {
	s := &sorter{shelves: shelves}
	documents := make([]search.Document, len(shelves))
	for i, shelf := range shelves {
		documents[i] = search.Document{Name: cmp.Or(shelf.Name, shelf.Slug), Description: shelf.Description}
		s.named = append(s.named, distinctTerms(documents[i].Name))
		s.described = append(s.described, distinctTerms(shelf.Slug+" "+shelf.Name+" "+shelf.Description))
	}
	s.index = search.New(documents)
	return s
}

func distinctTerms(text string) []string {
	return slices.Compact(slices.Sorted(slices.Values(search.Terms(text))))
}

// match ranks by the search's own score. Some shelf always ranks first, so it must also share two words with
// the item, or its whole name: "generate invoices" is not image generation.
func (s *sorter) match(item *Item) (slug string) {
	if len(s.shelves) == 0 {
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
	for _, hit := range s.index.Search(text, shelfCandidates, nil) {
		if name := s.named[hit.Document]; shared(s.described[hit.Document]) >= 2 || len(name) > 0 && shared(name) == len(name) {
			return s.shelves[hit.Document].Slug
		}
	}
	return ""
}
