# The paper's solver. Add penalty=hinged_l1 for its whole recipe.
name: adam
epochs: 1000
learning_rate: 0.05
