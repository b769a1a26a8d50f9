package edge

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
	"time"
	"unicode/utf8"

	"caprun/actors/fanout"
	"caprun/actors/request"
	"caprun/actors/tenant"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/internal/suggest"
	"caprun/storage"
)

type pushBody struct {
	Event     string        `json:"event" required:""`
	Action    string        `json:"action"`
	Timestamp instant       `json:"timestamp" required:""`
	UserID    string        `json:"userId" required:""`
	Data      rawjson.Value `json:"data"`
}

type pushReceipt struct {
	Status      string    `json:"status"`
	EventID     string    `json:"event_id"`
	ProcessedAt timestamp `json:"processed_at"`
}

// acceptPush takes the app from its token alone, so nothing in the body can make it another.
func (e *Edge) acceptPush(x *exchange) error {
	raw, failure := x.body()
	if failure != nil {
		return failure
	}
	if err := x.checkSignature(raw); err != nil {
		return err
	}
	if !utf8.Valid(raw) {
		return notUTF8("body")
	}
	// The data is a provider's, and so may have half a surrogate pair, as its answers may.
	object, failure := x.object(rawjson.Lenient)
	if failure != nil {
		return failure
	}
	if failure := checkRepeats(object); failure != nil {
		return failure
	}
	var body pushBody
	if err := decodeObject(object, &body); err != nil {
		return err
	}
	if err := cmp.Or(checkName("event", body.Event, true), checkName("userId", body.UserID, true), checkName("action", body.Action, false)); err != nil {
		return err
	}
	target := x.app.EventTarget(body.Event)
	switch {
	case target == nil:
		return fault.Invalid("event", "%s declares no event %q%s", x.app.ID, body.Event, suggest.Nearest(body.Event, declaredEvents(x.app)))
	case time.Time(body.Timestamp).IsZero():
		return fault.Invalid("timestamp", "is required")
	case body.Data == nil:
		body.Data = emptyObject
	}
	result := e.Accept(&request.Request{
		ID: x.requestID, Arrived: x.arrived, Access: tenant.Access{UserID: body.UserID}, Target: target, Input: body.Data,
		Push: &request.Push{Event: body.Event, Action: body.Action, Timestamp: time.Time(body.Timestamp), BodyHash: apikey.HashOf(raw).String()},
	})
	if x.writeUsage(result.Usage); result.Failure != nil {
		return result.Failure
	}
	return x.writeOK(pushReceipt{"accepted", fanout.ID(storage.EventPrefix(body.UserID), result.Receipt.Seq), timestamp(result.Receipt.ProcessedAt)})
}

// checkSignature comes before any parsing. A compressed body may be signed as it was sent, or as it was before.
func (x *exchange) checkSignature(decoded []byte) error {
	if x.app.WebhookSecret == "" {
		return fault.New(fault.Unauthenticated, "%s has no webhookSecret in its manifest, so no signature can be checked", x.app.ID)
	}
	digits, prefixed := bytes.CutPrefix(x.header("X-Signature-256"), []byte("sha256="))
	if given, err := hex.AppendDecode(nil, digits); prefixed && err == nil {
		for _, signed := range [][]byte{x.ctx.Request.Body(), decoded} {
			mac := hmac.New(sha256.New, []byte(x.app.WebhookSecret))
			if mac.Write(signed); hmac.Equal(given, mac.Sum(nil)) {
				return nil
			}
		}
	}
	return fault.New(fault.Unauthenticated, "X-Signature-256 must be sha256= and the hex HMAC-SHA256 of the exact body, keyed with webhookSecret")
}

func declaredEvents(service *manifest.Service) (events []string) {
	for _, target := range service.Targets {
		events = slices.AppendSeq(events, maps.Keys(target.Events))
	}
	return events
}
