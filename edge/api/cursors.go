package api

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"caprun/actors/history"
	"caprun/actors/manifests"
	"caprun/actors/tenant"
	"caprun/edge/exchange"
	"caprun/edge/wire"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const maxConsumerBytes = 128

// Cursors keeps each consumer's place in a history.
type Cursors struct {
	Store     *storage.Store
	Manifests *manifests.Current
	Tenants   *tenant.Tenants
}

// Get gives the saved place.
func (h *Cursors) Get(x *exchange.Exchange) error {
	consumer, err := h.consumer(x)
	if err != nil {
		return err
	}
	cursor, err := h.Store.Cursor(consumer)
	if err != nil {
		return err
	}
	if cursor == nil {
		return storage.NotFound("saved cursor for the consumer", consumer.Name)
	}
	return x.WriteOK(wire.Cursor{Cursor: cursor.Position, Consumer: consumer.Name, UpdatedAt: rawjson.Time(cursor.UpdatedAt)})
}

// Put moves the place.
func (h *Cursors) Put(x *exchange.Exchange) error {
	consumer, err := h.consumer(x)
	if err != nil {
		return err
	}
	var body wire.CursorRequest
	if err := x.Decode(&body); err != nil {
		return err
	}
	if body.Cursor == "" || len(body.Cursor) > history.MaxCursorBytes {
		return fault.Invalid("cursor", "is required, and at most %d bytes long", history.MaxCursorBytes)
	}
	cursor := storage.Cursor{Position: body.Cursor, UpdatedAt: x.Arrived}
	if err := h.Store.Commit(storage.SaveCursor(consumer, cursor)); err != nil {
		return err
	}
	return x.WriteOK(wire.Cursor{Cursor: body.Cursor, Consumer: consumer.Name, UpdatedAt: rawjson.Time(x.Arrived)})
}

// Delete forgets the place.
func (h *Cursors) Delete(x *exchange.Exchange) error {
	consumer, err := h.consumer(x)
	if err != nil {
		return err
	}
	return x.WriteDeleted(h.Store.Commit(storage.DeleteCursor(consumer)))
}

func (h *Cursors) consumer(x *exchange.Exchange) (consumer storage.Consumer, err error) {
	target, err := findTarget(x, h.Manifests, h.Tenants)
	if err != nil {
		return consumer, err
	}
	if refusal := h.Tenants.Permit(x.Caller.Access(), target, 0, 0); refusal != nil {
		return consumer, refusal
	}
	if target.Mode != manifest.History {
		return consumer, fault.New(fault.InvalidParams, "only history capabilities have cursors, and %s is %s",
			target.Ref, target.Mode)
	}
	consumer = storage.Consumer{UserID: x.Caller.UserID, Ref: target.Ref, Name: x.Path("{consumer}")}
	if failure := checkConsumer(consumer.Name); failure != nil {
		return consumer, failure
	}
	return consumer, nil
}

func checkConsumer(name string) *fault.Error {
	if name == "" || len(name) > maxConsumerBytes || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fault.Invalid("consumer", "must be 1 to %d bytes of text with no control characters", maxConsumerBytes)
	}
	return nil
}
