package storage

import (
	"bytes"
	"fmt"

	"caprun/internal/rawjson"
)

// separator ends each part of a key. Only the last part may be free text.
const separator = 0

// keyspace is the name that a family of keys starts with.
type keyspace string

func (k keyspace) key(parts ...string) []byte {
	key := append(make([]byte, 0, 96), k...)
	for _, part := range parts {
		key = append(append(key, separator), part...)
	}
	return key
}

// under spans the keys that start with the parts and have more.
func (k keyspace) under(parts ...string) span {
	return span{lower: append(k.key(parts...), separator), upper: append(k.key(parts...), separator+1)}
}

// table holds records of one type, as JSON.
type table[Record any] struct {
	keyspace
	sealed bool
}

// get returns nil when there is no such record.
func (t table[Record]) get(v view, parts ...string) (record *Record, err error) {
	key := t.key(parts...)
	err = v.lookup(key, func(value []byte) error {
		record, err = t.decode(v, key, value)
		return err
	})
	return record, err
}

func (t table[Record]) put(tx *tx, record *Record, parts ...string) {
	key, value := t.key(parts...), rawjson.MustMarshal(record)
	if t.sealed {
		value = tx.sealer.seal(key, value)
	}
	tx.set(key, value)
}

func (t table[Record]) delete(tx *tx, parts ...string) { tx.delete(t.key(parts...)) }

func (t table[Record]) each(v view, s span, visit func(*Record) error) error {
	return v.scan(s, func(key, value []byte) error {
		record, err := t.decode(v, key, value)
		if err != nil {
			return err
		}
		return visit(record)
	})
}

func (t table[Record]) all(v view, parts ...string) (records []Record, err error) {
	err = t.each(v, t.under(parts...), func(record *Record) error {
		records = append(records, *record)
		return nil
	})
	return records, err
}

func (t table[Record]) decode(v view, key, value []byte) (record *Record, err error) {
	if t.sealed {
		value, err = v.sealer.unseal(key, value)
	}
	if err == nil {
		record = new(Record)
		err = rawjson.Unmarshal(value, record)
	}
	if err != nil {
		return nil, fmt.Errorf("read %q: %w", key, err)
	}
	return record, nil
}

// index lists ids under an owner. Its rows are only keys, whose last part is the id.
type index struct{ keyspace }

func (i index) add(tx *tx, owner, id string)    { tx.set(i.key(owner, id), []byte{}) }
func (i index) remove(tx *tx, owner, id string) { tx.delete(i.key(owner, id)) }

func (i index) each(v view, s span, visit func(id string) error) error {
	return v.scan(s, func(key, _ []byte) error { return visit(lastPart(key)) })
}

func lastPart(key []byte) string { return string(key[bytes.LastIndexByte(key, separator)+1:]) }

// firstParts lists each first part in the keyspace once, skipping over the rows under it.
func (k keyspace) firstParts(v view) (parts []string, err error) {
	for rest, found := k.under(), true; found && err == nil; {
		found = false
		err = v.scan(rest, func(key, _ []byte) error {
			part, _, _ := bytes.Cut(key[len(k)+1:], []byte{separator})
			parts, found = append(parts, string(part)), true
			rest.lower = k.under(string(part)).upper
			return errStop
		})
	}
	return parts, err
}
