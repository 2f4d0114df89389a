# Adam as in the paper's library. Add penalty=hinged_l1 for the paper's whole recipe.
name: adam
adam_coordinates: softplus
