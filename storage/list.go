package storage

// Page selects part of a list. Number starts at 1.
type Page struct{ Number, Limit int }

// Paged is one page of records, and how many there are in all.
type Paged[Record any] struct {
	Records []Record
	Total   int
}

// list is an index that keeps count, so that a total costs no scan.
type list struct{ index }

func (l list) add(tx *tx, owner, id string) error {
	l.index.add(tx, owner, id)
	return l.adjust(tx, owner, +1)
}

func (l list) remove(tx *tx, owner, id string) error {
	l.index.remove(tx, owner, id)
	return l.adjust(tx, owner, -1)
}

func (l list) adjust(tx *tx, owner string, by int) error {
	size, err := l.size(tx.view, owner)
	if size += by; size == 0 {
		counts.delete(tx, string(l.keyspace), owner)
	} else {
		counts.put(tx, &size, string(l.keyspace), owner)
	}
	return err
}

func (l list) size(v view, owner string) (int, error) {
	size, err := counts.get(v, string(l.keyspace), owner)
	if size == nil {
		return 0, err
	}
	return *size, nil
}

// pageOf reads the records that one page of a list names, oldest first.
func pageOf[Record any](v view, l list, owner string, page Page, records table[Record]) (paged Paged[Record], err error) {
	skip := (page.Number - 1) * page.Limit
	if paged.Total, err = l.size(v, owner); err != nil || skip >= paged.Total {
		return paged, err
	}
	err = l.each(v, l.under(owner), func(id string) error {
		if skip--; skip >= 0 {
			return nil
		}
		record, err := records.get(v, id)
		if record != nil {
			paged.Records = append(paged.Records, *record)
		}
		if len(paged.Records) == page.Limit {
			return errStop
		}
		return err
	})
	return paged, err
}
