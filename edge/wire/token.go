package wire

// TokenRequest signs an app in, with OAuth's client credentials grant.
type TokenRequest struct {
	GrantType    string `json:"grant_type" required:""`
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret"`
}

// AppToken is the answer to a TokenRequest.
type AppToken struct {
	AccessToken string  `json:"access_token"`
	TokenType   string  `json:"token_type"`
	ExpiresIn   float64 `json:"expires_in"`
}

// StreamToken opens streams for a browser, whose EventSource cannot send a key in a header.
type StreamToken struct {
	Token     string    `json:"token"`
	ExpiresAt timestamp `json:"expires_at"`
}
