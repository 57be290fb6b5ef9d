package client

// DialImpatiently is Dial with its own patience for a silent frontend.
var DialImpatiently = dial
