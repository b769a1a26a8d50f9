package actors

import (
	"strconv"

	"caprun/internal/fault"
	"caprun/internal/rawjson"
	"caprun/storage"
)

// MaxCursorBytes bounds a provider's cursor.
const MaxCursorBytes = 8 << 10

// readPaging checks the params that every history capability has.
func (f *flight) readPaging() *fault.Error {
	var seen [3]bool
	for name, value := range rawjson.Members(f.Input) {
		var which int
		var problem string
		switch string(name) {
		case "limit":
			which, problem = 0, checkLimit(value)
		case "direction":
			which, problem = 1, checkDirection(value)
		case "cursor":
			which, problem = 2, f.readCursor(value)
		default:
			continue
		}
		if seen[which] {
			problem = "this key is repeated"
		}
		if seen[which] = true; problem != "" {
			return fault.Invalid(f.inputField()+"."+string(name), "%s", problem)
		}
	}
	return nil
}

func checkLimit(value rawjson.Value) (problem string) {
	if rawjson.Absent(value) {
		return ""
	}
	if limit, err := strconv.ParseFloat(string(value), 64); err != nil || limit < 1 || limit != float64(int64(limit)) {
		return "must be a whole number from 1 up"
	}
	return ""
}

func checkDirection(value rawjson.Value) (problem string) {
	if rawjson.Absent(value) {
		return ""
	}
	if value.Kind() != '"' || string(rawjson.Text(value)) != "backward" && string(rawjson.Text(value)) != "forward" {
		return `must be "backward" or "forward"`
	}
	return ""
}

func (f *flight) readCursor(value rawjson.Value) (problem string) {
	switch {
	case rawjson.Absent(value):
	case value.Kind() != '"':
		return "must be a string, not " + rawjson.TypeName(value)
	case len(value) > MaxCursorBytes:
		return "is longer than " + strconv.Itoa(MaxCursorBytes) + " bytes"
	case f.Consumer != "":
		f.cursor = string(rawjson.Text(value))
	}
	return ""
}

func (f *flight) resumesCursor() bool { return f.Consumer != "" && f.cursor == "" }

func (f *flight) consumer() storage.Consumer {
	return storage.Consumer{UserID: f.UserID, Ref: f.Target.Ref, Name: f.Consumer}
}

// resumeCursor puts the consumer's saved cursor into the params. Only then are they checked and counted, so
// that the schema sees what the provider will.
func (u *user) resumeCursor(f *flight) {
	u.async(func() error {
		saved, err := u.Store.Cursor(f.consumer())
		if err != nil {
			return err
		}
		if saved != nil {
			f.Input = rawjson.WithMember(f.Input, "cursor", rawjson.AppendString(nil, saved.Position))
		}
		f.Consumer, f.Refusal = "", f.checkSchema()
		return nil
	}, func(err error) {
		if err != nil {
			f.Refusal = u.explain(err)
		}
		u.execute(f)
	})
}

// readHistory saves the cursor that the consumer sent, never the one that comes back: asking for a page is
// what shows that the page before it arrived.
func (u *user) readHistory(f *flight) {
	if !u.admitWaiter(f) {
		return
	}
	if f.Consumer == "" {
		u.newFetch(f).runAlone(f)
		return
	}
	u.writeWith(&news{hint: f.consumer().Hint}, func(err error) {
		if err != nil {
			u.fail(f, u.explain(err))
			return
		}
		u.newFetch(f).runAlone(f)
	}, storage.SaveCursor(f.consumer(), storage.Cursor{Position: f.cursor, UpdatedAt: f.admitted}))
}
