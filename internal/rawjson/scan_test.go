package rawjson

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/stretchr/testify/require"
)

func libraryTakes(text []byte, rules Rules) bool {
	text = bytes.TrimPrefix(text, []byte("\xef\xbb\xbf"))
	if !Value(text).IsValid(rules.options) {
		return false
	}
	for decoder := jsontext.NewDecoder(bytes.NewReader(text), rules.options); decoder.StackDepth() <= MaxDepth; {
		if _, err := decoder.ReadToken(); err != nil {
			return true
		}
	}
	return false
}

func agreeWithLibrary(t *testing.T, text []byte) {
	for i, rules := range []Rules{Strict, AllowRepeats, Lenient} {
		var visited, walked []string
		_, problem := Parse(text, rules)
		value, problemVisiting := ParseMembers(text, rules, func(name []byte, value Value) {
			visited = append(visited, string(name), string(value))
		})
		if want := libraryTakes(text, rules); want != (problem == nil) || want != (problemVisiting == nil) {
			t.Fatalf("rules %d, %q: the library says %v, but got %v and %v", i, text, want, problem, problemVisiting)
		}
		if value.Kind() == '{' {
			for name, member := range Members(value) {
				walked = append(walked, string(name), string(member))
			}
			require.Equal(t, walked, visited)
		}
	}
}

var scanSeeds = []string{
	`{"a":[1,-2.5e+3,0.1E-2,true,false,null,{"b":"\"\\\/\b\f\n\r\t\u00eF"}],"":{},"c":[],"a":-0}`,
	" {\t\"name of some length\" :\r\n[ \"é and more text\" , { \"a\" : 1 , \"b\" : { } } ] , \"z\" : 10 } ",
	`["\ud83d\ude00","\ud83d"]`, "\xef\xbb\xbf\"\xff\"", `{}`, `12`, ``,
}

func FuzzParseAgreesWithTheLibrary(f *testing.F) {
	for _, seed := range scanSeeds {
		f.Add([]byte(seed))
	}
	for _, depth := range []int{MaxDepth - 1, MaxDepth} {
		f.Add([]byte(strings.Repeat(`{"a":`, depth) + "[]" + strings.Repeat("}", depth)))
	}
	f.Fuzz(agreeWithLibrary)
}

func TestEveryOneByteChangeIsJudgedAsTheLibraryDoes(t *testing.T) {
	for _, seed := range scanSeeds {
		for at := range len(seed) {
			agreeWithLibrary(t, []byte(seed[:at]))
			agreeWithLibrary(t, []byte(seed[:at]+seed[at+1:]))
			changed := []byte(seed)
			for c := range 256 {
				changed[at] = byte(c)
				agreeWithLibrary(t, changed)
			}
		}
	}
}

func TestPublicValidJSONIsTaken(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(os.Getenv("CAPRUN_TEST_DATA"), "json-valid", "y_*.json"))
	if len(files) == 0 {
		t.Skip("CAPRUN_TEST_DATA has no json-valid folder")
	}
	for _, file := range files {
		text, err := os.ReadFile(file)
		require.NoError(t, err)
		_, problem := Parse(text, AllowRepeats)
		require.Nil(t, problem, file)
		agreeWithLibrary(t, text)
		agreeWithLibrary(t, fmt.Appendf(nil, `{"data":%s,"status":"ok"}`, text))
	}
}

func BenchmarkPage(b *testing.B) {
	var items []string
	for i := range 100 {
		items = append(items, fmt.Sprintf(`{"id":"txn_%08d","at":"2026-01-02T15:04:05Z","kind":"debit","amount":%d.25,`+
			`"settled":true,"note":"Coffee and a sandwich at stall %d"}`, i*7919, i*37, i))
	}
	page := Value(`{"status":"ok","items":[` + strings.Join(items, ",") + `],"cursor":{"next":"abc","hasMore":true}}`)
	for name, read := range map[string]func() bool{
		"library": func() bool { return page.IsValid(verbatim) },
		"parse":   func() bool { _, problem := ParseMembers(page, Lenient, func([]byte, Value) {}); return problem == nil },
		"walk":    func() bool { return Member(page, "cursor") != nil },
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(page)))
			for b.Loop() {
				if !read() {
					b.Fatal("the page was refused")
				}
			}
		})
	}
}
