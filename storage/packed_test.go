package storage

import (
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/internal/pack"
)

// fill gives every field a value of its own, so that one missing from a list, or two with one number, shows.
func fill(value reflect.Value, next *int64) {
	*next++
	switch {
	case value.Type() == reflect.TypeFor[time.Time]():
		value.Set(reflect.ValueOf(time.Unix(*next, *next).UTC()))
	case value.Kind() == reflect.Struct:
		for _, field := range value.Fields() {
			fill(field, next)
		}
	case value.Kind() == reflect.Pointer:
		value.Set(reflect.New(value.Type().Elem()))
		fill(value.Elem(), next)
	case value.Kind() == reflect.Slice:
		value.Set(reflect.MakeSlice(value.Type(), 2, 2))
		fallthrough
	case value.Kind() == reflect.Array:
		for i := range value.Len() {
			fill(value.Index(i), next)
		}
	case value.Kind() == reflect.String:
		value.SetString(string(rune('a' + *next)))
	case value.Kind() == reflect.Bool:
		value.SetBool(true)
	default:
		value.Set(reflect.ValueOf(*next).Convert(value.Type()))
	}
}

func TestEveryFieldIsPacked(t *testing.T) {
	for _, record := range []pack.Message{new(openRecord), new(Entry), new(storedBudget)} {
		fill(reflect.ValueOf(record).Elem(), new(int64))
		if budget, ok := record.(*storedBudget); ok {
			budget.Held = 0
		}
		packed := new(pack.Fields).Append(nil, record)
		read := reflect.New(reflect.TypeOf(record).Elem()).Interface().(pack.Message)
		require.NoError(t, pack.Read(packed, read))
		require.Equal(t, record, read)
		require.Error(t, pack.Read(packed[:len(packed)-1], read))
	}
}
