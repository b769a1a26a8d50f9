package api

import (
	"caprun/edge/exchange"
	"caprun/edge/wire"
	"caprun/internal/apikey"
	"caprun/internal/rawjson"
)

// GetMe tells the caller what its key is.
func GetMe(x *exchange.Exchange) error {
	c := &x.Caller
	view := wire.Me{
		Kind: wire.PlatformKind, PlatformID: wire.Nullable(c.PlatformID), EndUserID: wire.Nullable(c.UserID),
		AssistantID: wire.Nullable(c.AssistantID), ExpiresAt: rawjson.Time(c.ExpiresAt),
	}
	switch {
	case c.Operator:
		view.Kind = wire.AdminKind
	case c.UserID != "":
		view.Kind = wire.EndUserKind
	}
	if c.MayInfer {
		view.Scopes = append(view.Scopes, apikey.Inference)
	}
	if c.MayConfirm {
		view.Scopes = append(view.Scopes, apikey.Confirm)
	}
	return x.WriteOK(view)
}
