package auth

import (
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/storage"
)

// Rule says whose key a route takes.
type Rule int

const (
	// Public takes no key, and ignores one that is sent.
	Public Rule = iota
	// AnyKey is the admin token, a platform's key or an end user's.
	AnyKey
	// Admin is the admin token.
	Admin
	// PlatformOwner is the key of the platform in the path, or the admin token.
	PlatformOwner
	// AnyUser is an end user's key.
	AnyUser
	// Inference is an end user's key with the inference scope.
	Inference
	// Confirmer is a platform's key, the admin token, or an end user's key with the confirm scope.
	Confirmer
	// App is an app's token, which no other rule takes.
	App
)

// Check refuses a caller that the rule does not take. Only PlatformOwner uses platformID, which is the one in the path.
func (r Rule) Check(c *Caller, platformID string) *fault.Error {
	isApp, isUser := c.App != nil, c.UserID != ""
	switch {
	case r == Public:
	case isApp && r != App:
		return fault.New(fault.PermissionDenied, "an app's token is only for /v1/providers")
	case r == App && !isApp:
		return fault.New(fault.PermissionDenied, "this route takes an app's token, from POST /v1/providers/auth/token")
	case r == Admin && !c.Operator:
		return fault.New(fault.PermissionDenied, "this route takes the admin token")
	case r == PlatformOwner && isUser:
		return fault.New(fault.PermissionDenied, "this route takes a platform key, not an end user's")
	case r == PlatformOwner && !c.Sees(platformID, ""):
		return storage.NotFound("platform", platformID)
	case (r == AnyUser || r == Inference) && !isUser:
		return fault.New(fault.PermissionDenied, "this route takes an end user's key (%s...)", apikey.EndUserPrefix)
	case r == Inference:
		return c.CheckInference()
	case r == Confirmer && isUser && !c.MayConfirm:
		return lacksScope(apikey.Confirm)
	}
	return nil
}
