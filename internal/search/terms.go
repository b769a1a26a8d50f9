package search

import (
	_ "embed"
	"strings"
	"unicode"

	"github.com/blevesearch/snowballstem"
	"github.com/blevesearch/snowballstem/english"
	"golang.org/x/text/unicode/norm"
)

const maxWordBytes = 40

// stopwords.txt has English function words, and the words with which any request is made.
//
//go:embed stopwords.txt
var stopwordText string

var stopwords = func() map[string]bool {
	words := map[string]bool{}
	for word := range strings.FieldsSeq(stopwordText) {
		words[word] = true
	}
	return words
}()

// Words splits text and identifiers alike: getHTTPStatus_v2 gives get, http, status, v and 2. Accents are dropped,
// and each Han character is a word.
func Words(text string) (words []string) {
	var word []rune
	end := func() {
		if len(word) > 0 {
			words, word = append(words, strings.ToLower(string(word))), word[:0]
		}
	}
	runes := []rune(norm.NFKD.String(text))
	for i, r := range runes {
		switch {
		case unicode.Is(unicode.Mn, r):
			continue
		case !unicode.IsLetter(r) && !unicode.IsDigit(r):
			end()
			continue
		case len(word) > 0 && startsWord(word[len(word)-1], r, runes[i+1:]):
			end()
		}
		word = append(word, r)
	}
	end()
	return words
}

func startsWord(previous, r rune, rest []rune) bool {
	switch {
	case unicode.IsDigit(previous) != unicode.IsDigit(r), r > unicode.MaxASCII && unicode.Is(unicode.Han, r):
		return true
	case !unicode.IsUpper(r):
		return false
	case unicode.IsLower(previous):
		return true
	}
	// An acronym ends where the next word begins, but its plural, as in PDFs, is no word.
	return len(rest) > 1 && unicode.IsLower(rest[0]) && unicode.IsLower(rest[1])
}

// stemmer remembers its stems, since a catalog repeats its words a great deal.
type stemmer map[string]string

// terms gives the stems of the words that carry meaning.
func (s stemmer) terms(text string) (terms []string) {
	for _, word := range Words(text) {
		if !stopwords[word] && len(word) <= maxWordBytes {
			terms = append(terms, s.stem(word))
		}
	}
	return terms
}

func (s stemmer) stem(word string) string {
	stem, known := s[word]
	if !known {
		env := snowballstem.NewEnv(word)
		english.Stem(env)
		stem = env.Current()
		s[word] = stem
	}
	return stem
}

// Terms gives the stems that a text is indexed by.
func Terms(text string) []string { return stemmer{}.terms(text) }
