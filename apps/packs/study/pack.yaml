capabilities: []
