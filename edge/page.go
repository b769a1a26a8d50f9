package edge

import (
	"cmp"
	"strconv"
	"strings"

	"caprun/internal/fault"
	"caprun/storage"
)

const (
	defaultPageLimit = 20
	maxPageLimit     = 100
)

type listBody[View any] struct {
	Data  []View `json:"data"`
	Total int    `json:"total"`
	Page  int    `json:"page"`
	Limit int    `json:"limit"`
}

// logBody is a page of a long log. Next is the ?after= of the following page, and null at the end.
type logBody[View any] struct {
	Data  []View  `json:"data"`
	Next  *string `json:"next"`
	Limit int     `json:"limit"`
}

func (x *exchange) positiveQuery(name string, fallback int) (int, error) {
	text := x.query(name)
	if text == "" {
		return fallback, nil
	}
	number, err := strconv.ParseInt(text, 10, 32)
	if err != nil || number < 1 {
		return 0, fault.Invalid(name, "must be a whole number from 1 up")
	}
	return int(number), nil
}

// page reads ?page= and ?limit=. A limit above the most is lowered to it, which the answer shows.
func (x *exchange) page() (storage.Page, error) {
	number, numberErr := x.positiveQuery("page", 1)
	limit, limitErr := x.positiveQuery("limit", defaultPageLimit)
	return storage.Page{Number: number, Limit: min(limit, maxPageLimit)}, cmp.Or(numberErr, limitErr)
}

// logPage reads ?after= and ?limit=, for a log whose ids have the prefix.
func (x *exchange) logPage(prefix string) (after string, limit int, err error) {
	page, err := x.page()
	switch after = cmp.Or(x.query("after"), x.query("cursor")); {
	case page.Number > 1:
		err = fault.Invalid("page", `a log has no page numbers; pass the last answer's "next" as ?after=`)
	case after != "" && !strings.HasPrefix(after, prefix):
		err = fault.Invalid("after", "must be an id that starts with %s", prefix)
	}
	return after, page.Limit, err
}

// writeList answers with the page that the request asks for.
func writeList[Record, View any](x *exchange, read func(storage.Page) (storage.Paged[Record], error), view func(*Record) View) error {
	page, err := x.page()
	if err != nil {
		return err
	}
	paged, err := read(page)
	if err != nil {
		return err
	}
	return x.writeOK(listBody[View]{Data: views(paged.Records, view), Total: paged.Total, Page: page.Number, Limit: page.Limit})
}

func writeLog[Record, View any](x *exchange, log storage.Log[Record], limit int, view func(*Record) View) error {
	return x.writeOK(logBody[View]{Data: views(log.Records, view), Next: nullable(log.Next), Limit: limit})
}

// inMemory pages through records that are all at hand.
func inMemory[Record any](all []Record) func(storage.Page) (storage.Paged[Record], error) {
	return func(page storage.Page) (storage.Paged[Record], error) {
		return storage.Paged[Record]{Records: storage.PageOf(all, page), Total: len(all)}, nil
	}
}

func views[Record, View any](records []Record, view func(*Record) View) []View {
	all := make([]View, len(records))
	for i := range records {
		all[i] = view(&records[i])
	}
	return all
}
