nuclear: 0.001
