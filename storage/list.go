package storage

import (
	"cmp"
	"slices"

	"caprun/storage/kv"
)

// Page selects part of a list. Number starts at 1.
type Page struct{ Number, Limit int }

// Paged is one page of records, and how many there are in all.
type Paged[Record any] struct {
	Records []Record
	Total   int
}

// list is an index that keeps count, so that a total costs no scan.
type list struct{ kv.Index }

func newList(name kv.Keyspace) list { return list{kv.NewIndex(name)} }

// Add stores a row that is not there yet.
func (l list) Add(tx *kv.Tx, owner, id string) error {
	l.Index.Add(tx, owner, id)
	return l.adjust(tx, owner, +1)
}

// Remove deletes a row that is there.
func (l list) Remove(tx *kv.Tx, owner, id string) error {
	l.Index.Remove(tx, owner, id)
	return l.adjust(tx, owner, -1)
}

func (l list) adjust(tx *kv.Tx, owner string, by int) error {
	size, err := l.size(tx.View, owner)
	size += by
	if size == 0 {
		counts.Delete(tx, string(l.Keyspace), owner)
	} else {
		counts.Put(tx, &size, string(l.Keyspace), owner)
	}
	return err
}

func (l list) size(v kv.View, owner string) (int, error) {
	return counts.GetOrZero(v, string(l.Keyspace), owner)
}

// pageOf reads the records that one page of a list names, oldest first.
func pageOf[Record any](v kv.View, l list, owner string, page Page, records kv.Table[Record]) (paged Paged[Record], err error) {
	skip := (page.Number - 1) * page.Limit
	paged.Total, err = l.size(v, owner)
	if err != nil || skip >= paged.Total {
		return paged, err
	}
	err = l.Each(v, l.Under(owner), func(id string) error {
		skip--
		if skip >= 0 {
			return nil
		}
		record, err := records.Get(v, id)
		if record != nil {
			paged.Records = append(paged.Records, *record)
		}
		if len(paged.Records) == page.Limit {
			return kv.ErrStop
		}
		return err
	})
	return paged, err
}

// Log is a page of records, newest first. Next is the id that the following page starts before, and empty at the end.
type Log[Record any] struct {
	Records []Record
	Next    string
}

// maxScannedPerPage bounds the work of a filter that matches little. Its page comes back short, with a Next.
const maxScannedPerPage = 2000

// newestFirst pages through rows whose keys end in an id. Load gives nil for one that is filtered out.
func newestFirst[Record any](
	v kv.View, rows kv.Span, limit int, load func(id string) (*Record, error),
) (log Log[Record], err error) {
	scanned, last := 0, ""
	err = v.Scan(rows.Reversed(), func(key, _ []byte) error {
		if len(log.Records) == limit || scanned == maxScannedPerPage {
			log.Next = last
			return kv.ErrStop
		}
		scanned, last = scanned+1, kv.LastPart(key)
		record, err := load(last)
		if record != nil {
			log.Records = append(log.Records, *record)
		}
		return err
	})
	return log, err
}

// MergeLogs makes one page of several. It ends where the first of them that has more does, since what is older than
// that belongs to a later page.
func MergeLogs[Record any](limit int, id func(*Record) string, logs ...Log[Record]) (merged Log[Record]) {
	for _, log := range logs {
		merged.Records, merged.Next = append(merged.Records, log.Records...), max(merged.Next, log.Next)
	}
	merged.Records = slices.DeleteFunc(merged.Records, func(r Record) bool { return id(&r) < merged.Next })
	slices.SortStableFunc(merged.Records, func(a, b Record) int { return cmp.Compare(id(&b), id(&a)) })
	merged.Records = slices.CompactFunc(merged.Records, func(a, b Record) bool { return id(&a) == id(&b) })
	if len(merged.Records) > limit {
		merged.Records, merged.Next = merged.Records[:limit], id(&merged.Records[limit-1])
	}
	return merged
}

// PageOf cuts a page from records that are all at hand.
func PageOf[Record any](all []Record, page Page) []Record {
	first := min(len(all), (page.Number-1)*page.Limit)
	return all[first:min(len(all), first+page.Limit)]
}
