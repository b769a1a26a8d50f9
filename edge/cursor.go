package edge

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"caprun/actors/history"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/storage"
)

const maxConsumerBytes = 128

type cursorView struct {
	Cursor    string    `json:"cursor"`
	Consumer  string    `json:"consumer"`
	UpdatedAt timestamp `json:"updated_at"`
}

func checkConsumer(name string) *fault.Error {
	if name == "" || len(name) > maxConsumerBytes || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fault.Invalid("consumer", "must be 1 to %d bytes of text with no control characters", maxConsumerBytes)
	}
	return nil
}

func (x *exchange) consumer() (consumer storage.Consumer, err error) {
	target, err := x.target()
	if err != nil {
		return consumer, err
	}
	if refusal := x.edge.Tenants.Permit(x.caller.access(), target, 0, 0); refusal != nil {
		return consumer, refusal
	}
	if target.Mode != manifest.History {
		return consumer, fault.New(fault.InvalidParams, "only history capabilities have cursors, and %s is %s", target.Ref, target.Mode)
	}
	consumer = storage.Consumer{UserID: x.caller.userID, Ref: target.Ref, Name: x.path("{consumer}")}
	if failure := checkConsumer(consumer.Name); failure != nil {
		return consumer, failure
	}
	return consumer, nil
}

func (e *Edge) getCursor(x *exchange) error {
	consumer, err := x.consumer()
	if err != nil {
		return err
	}
	cursor, err := e.Store.Cursor(consumer)
	if err != nil {
		return err
	}
	if cursor == nil {
		return storage.NotFound("saved cursor for the consumer", consumer.Name)
	}
	return x.writeOK(cursorView{cursor.Position, consumer.Name, timestamp(cursor.UpdatedAt)})
}

type cursorRequest struct {
	Cursor string `json:"cursor" required:""`
}

func (e *Edge) putCursor(x *exchange) error {
	consumer, err := x.consumer()
	if err != nil {
		return err
	}
	var body cursorRequest
	if err := x.decode(&body); err != nil {
		return err
	}
	if body.Cursor == "" || len(body.Cursor) > history.MaxCursorBytes {
		return fault.Invalid("cursor", "is required, and at most %d bytes long", history.MaxCursorBytes)
	}
	if err := e.Store.Commit(storage.SaveCursor(consumer, storage.Cursor{Position: body.Cursor, UpdatedAt: x.arrived})); err != nil {
		return err
	}
	return x.writeOK(cursorView{body.Cursor, consumer.Name, timestamp(x.arrived)})
}

func (e *Edge) deleteCursor(x *exchange) error {
	consumer, err := x.consumer()
	if err != nil {
		return err
	}
	return x.writeDeleted(e.Store.Commit(storage.DeleteCursor(consumer)))
}
