package edge

import "caprun/internal/apikey"

type keyKind string

const (
	adminKind    keyKind = "admin"
	platformKind keyKind = "platform"
	endUserKind  keyKind = "end_user"
)

// meView tells a client what its key is, and so which routes it may use.
type meView struct {
	Kind        keyKind        `json:"kind"`
	PlatformID  *string        `json:"platform_id"`
	EndUserID   *string        `json:"end_user_id"`
	AssistantID *string        `json:"assistant_id"`
	Scopes      []apikey.Scope `json:"scopes"`
	ExpiresAt   timestamp      `json:"expires_at"`
}

func (e *Edge) getMe(x *exchange) error {
	c := &x.caller
	view := meView{
		Kind: platformKind, PlatformID: nullable(c.platformID), EndUserID: nullable(c.userID), AssistantID: nullable(c.assistantID),
		ExpiresAt: timestamp(c.expiresAt),
	}
	switch {
	case c.operator:
		view.Kind = adminKind
	case c.userID != "":
		view.Kind = endUserKind
	}
	if c.mayInfer {
		view.Scopes = append(view.Scopes, apikey.Inference)
	}
	if c.mayConfirm {
		view.Scopes = append(view.Scopes, apikey.Confirm)
	}
	return x.writeOK(view)
}
