kind: fourier
period: day
harmonics: 2
