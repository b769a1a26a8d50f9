package storage

import (
	"bytes"
	"fmt"

	"caprun/internal/pack"
	"caprun/internal/rawjson"
)

// separator ends each part of a key. Only the last part may be free text.
const separator = 0

// keyspace is the name that a family of keys starts with.
type keyspace string

func (k keyspace) key(parts ...string) []byte { return k.appendKey(make([]byte, 0, 96), parts) }

func (k keyspace) appendKey(dst []byte, parts []string) []byte {
	dst = append(dst, k...)
	for _, part := range parts {
		dst = append(append(dst, separator), part...)
	}
	return dst
}

// under spans the keys that start with the parts and have more.
func (k keyspace) under(parts ...string) span {
	return span{lower: append(k.key(parts...), separator), upper: append(k.key(parts...), separator+1)}
}

// table holds records of one type: packed if it is a pack.Message, and otherwise as JSON.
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

func (t table[Record]) getOrZero(v view, parts ...string) (zero Record, err error) {
	record, err := t.get(v, parts...)
	if record == nil {
		return zero, err
	}
	return *record, nil
}

func (t table[Record]) put(tx *tx, record *Record, parts ...string) {
	key := tx.key(t.keyspace, parts...)
	if message, packed := any(record).(pack.Message); packed {
		tx.encoded = tx.fields.Append(tx.encoded[:0], message)
	} else {
		tx.encoded = append(tx.encoded[:0], rawjson.MustMarshal(record)...)
	}
	start := len(tx.arena)
	if t.sealed {
		tx.arena = tx.sealer.appendSealed(tx.arena, key, tx.encoded)
	} else {
		tx.arena = append(tx.arena, tx.encoded...)
	}
	tx.set(key, tx.arena[start:])
}

func (t table[Record]) delete(tx *tx, parts ...string) { tx.delete(tx.key(t.keyspace, parts...)) }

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

// byName reads a table whose records do not hold their own one-part key.
func (t table[Record]) byName(v view) (map[string]Record, error) {
	records := map[string]Record{}
	return records, v.scan(t.under(), func(key, value []byte) error {
		record, err := t.decode(v, key, value)
		if err == nil {
			records[lastPart(key)] = *record
		}
		return err
	})
}

func (t table[Record]) decode(v view, key, value []byte) (record *Record, err error) {
	if t.sealed {
		value, err = v.sealer.unseal(key, value)
	}
	record = new(Record)
	if message, packed := any(record).(pack.Message); packed && err == nil {
		err = pack.Read(value, message)
	} else if err == nil {
		err = rawjson.Unmarshal(value, record)
	}
	if err != nil {
		return nil, fmt.Errorf("read %q: %w", key, err)
	}
	return record, nil
}

// index lists ids under an owner. Its rows are only keys, whose last part is the id.
type index struct{ keyspace }

func (i index) add(tx *tx, owner, id string)    { tx.set(tx.key(i.keyspace, owner, id), []byte{}) }
func (i index) remove(tx *tx, owner, id string) { tx.delete(i.key(owner, id)) }

func (i index) each(v view, s span, visit func(id string) error) error {
	return v.scan(s, func(key, _ []byte) error { return visit(lastPart(key)) })
}

func lastPart(key []byte) string { return string(key[bytes.LastIndexByte(key, separator)+1:]) }

// maxSteppedRows is how many rows under one part are cheaper to step over than to seek past.
const maxSteppedRows = 8

// firstParts lists each first part in the keyspace once, skipping over most of the rows under it.
func (k keyspace) firstParts(v view) (parts []string, err error) {
	for rest, skipped := k.under(), true; skipped && err == nil; {
		skipped = false
		stepped := 0
		err = v.scan(rest, func(key, _ []byte) error {
			part, _, _ := bytes.Cut(key[len(k)+1:], []byte{separator})
			if stepped++; len(parts) == 0 || parts[len(parts)-1] != string(part) {
				parts, stepped = append(parts, string(part)), 0
			}
			if skipped = stepped == maxSteppedRows; skipped {
				rest.lower = k.under(string(part)).upper
				return errStop
			}
			return nil
		})
	}
	return parts, err
}
