package storage

import "time"

// Install is a user's link to an app.
type Install struct {
	ID          string      `json:"id"`
	UserID      string      `json:"user_id"`
	App         string      `json:"app"`
	Locale      string      `json:"locale,omitzero"`
	Timezone    string      `json:"timezone,omitzero"`
	Credentials Credentials `json:"credentials,omitzero"`
	// ReauthRequired is set once the token server has refused the credentials.
	ReauthRequired bool      `json:"reauth_required,omitzero"`
	CreatedAt      time.Time `json:"created_at"`
}

// Credentials are a user's tokens for an app.
type Credentials struct {
	AccessToken  string    `json:"access_token"`
	RefreshToken string    `json:"refresh_token,omitzero"`
	ExpiresAt    time.Time `json:"expires_at,omitzero"`
	// RefreshAt is shortly before ExpiresAt.
	RefreshAt time.Time `json:"refresh_at,omitzero"`
}

// SaveInstall adds or replaces an install.
func SaveInstall(install Install) Op {
	return func(tx *tx) error {
		installs.put(tx, &install, install.UserID, install.App)
		return tx.requireUser(install.UserID)
	}
}

// DeleteInstall removes an install and its credentials.
func DeleteInstall(userID, app string) Op {
	return func(tx *tx) error {
		installs.delete(tx, userID, app)
		return nil
	}
}
